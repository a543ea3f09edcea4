"""What every layer uses: errors, limits, input checks, display and progress."""
