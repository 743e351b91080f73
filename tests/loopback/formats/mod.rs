//! What users have stored, and what their programs read.

mod cache;
pub mod json;
mod state;
