# alpha / (1 + n / halved_at) at iteration n.
name: inverse
halved_at: 200
