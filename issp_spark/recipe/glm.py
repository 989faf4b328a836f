def fit_glm(): pass
