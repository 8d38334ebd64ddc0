"""The models of Jalali & Tremaine: nodal finite elements, and Schwarzschild's method beside them."""
