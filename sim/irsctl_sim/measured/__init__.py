"""Checks against measurements that other labs have published."""
