"""From totals over cells or cycles to a confidence interval, whatever was measured."""
