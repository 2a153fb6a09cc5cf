"""The ROMs that a case asks for: built, run and scored."""
