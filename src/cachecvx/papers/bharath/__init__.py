"""Bharath, Nagananda and Poor: A Learning-Based Approach to Caching in Heterogenous Small Cell Networks.

`p3` is the caching problem. The estimators turn counts of requests into a popularity. The theorems give a
time of watching that suffices for the placement built on an estimate to be nearly optimal.
"""

from cachecvx.papers.bharath.caching import p3
from cachecvx.papers.bharath.estimators import (
    fixed_blend,
    pooled,
    target_only,
    zipf_blend,
    zipf_exponent,
    zipf_fit,
)
from cachecvx.papers.bharath.times import (
    Setting,
    assumption1,
    equation9,
    equation9_safe,
    equation10,
    proposition1,
    theorem2,
    theorem3,
    theorem4,
    theorem5,
    theorem6,
)

__all__ = [
    "Setting",
    "assumption1",
    "equation9",
    "equation9_safe",
    "equation10",
    "fixed_blend",
    "p3",
    "pooled",
    "proposition1",
    "target_only",
    "theorem2",
    "theorem3",
    "theorem4",
    "theorem5",
    "theorem6",
    "zipf_blend",
    "zipf_exponent",
    "zipf_fit",
]
