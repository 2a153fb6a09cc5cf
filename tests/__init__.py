"""This file keeps a peer that installs a package named tests from hiding this folder."""
