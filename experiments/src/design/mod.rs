//! What a technician asks before a test.
