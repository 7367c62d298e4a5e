"""The stream stages around the estimators. Each gives the same output however its input is cut into blocks."""
