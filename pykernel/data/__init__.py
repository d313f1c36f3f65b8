"""Users' data: checked, matched to a model's series, and aligned by the calendar."""
