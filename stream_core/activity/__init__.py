"""What the wearer is doing: features, classifiers, a transition graph and what the operator has taught."""
