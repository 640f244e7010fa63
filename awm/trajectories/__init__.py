"""Where objects were and will be, and questions about their motion."""
