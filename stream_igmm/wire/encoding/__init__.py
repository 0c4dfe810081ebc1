"""How every stored value is declared, packed and sealed."""
