"""Real routing daemons, one to a module. ``protocols.daemon`` says what each must supply."""
