"""The one pipeline that reads, normalises and adapts to a speaker."""
