"""The statements of Bharath, Nagananda and Poor, each set against a computation."""

from cachecvx.studies.claims.bharath import numbers, proofs, theorems
from cachecvx.studies.claims.claim import Register

claims = Register()
claims.tests = theorems.claims.tests | proofs.claims.tests | numbers.claims.tests
