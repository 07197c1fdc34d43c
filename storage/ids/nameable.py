"""The ids that a central can name."""

from __future__ import annotations

import re

NAMEABLE = re.compile("[a-z0-9]{1,32}")
