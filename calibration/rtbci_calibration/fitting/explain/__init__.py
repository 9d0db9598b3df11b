"""What the clinician is told and shown. Nothing here changes a verdict."""
