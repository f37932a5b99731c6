"""Whether a prior treats equivalent structures alike."""
