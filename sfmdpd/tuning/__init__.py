"""The path of fits over alpha, and the rules that choose alpha."""
