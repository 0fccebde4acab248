"""What `cgcore.ase` is made of: a model Hessian, values that agree with the forces, and its files."""
