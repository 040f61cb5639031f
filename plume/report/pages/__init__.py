"""What each command says on its page: a module of its name, with a function `findings`."""
