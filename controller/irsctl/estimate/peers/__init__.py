"""The methods that labs use today, behind the same interface as the default."""
