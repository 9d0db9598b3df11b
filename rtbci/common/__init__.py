"""What every layer needs: user errors, settings, text files and safe writing."""
