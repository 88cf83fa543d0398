"""Implements `diagnose`, `compare` and `repair`. Start reading at `procedure`.

A *fault* is one kind of misspecification. It has *checks*, which are tests that can detect it, and
*candidates*, which are changes to the model that could correct it.
"""
