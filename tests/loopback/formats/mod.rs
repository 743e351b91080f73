//! What users have stored, and what their programs read.

mod cache;
mod json;
mod state;
