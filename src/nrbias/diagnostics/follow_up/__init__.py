"""Follow-up surveys of nonrespondents."""
