"""Radio worlds: the truth that emulated devices measure and the controller never sees."""
