//! Three clones working at random, through real git.

mod convergence;
mod habits;
mod meaning;
mod model;
mod person;
