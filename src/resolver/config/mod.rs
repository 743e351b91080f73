//! The resolver's configuration: a file, flags over it, and the settings that both come to.

mod access;
mod error;
mod file;
mod flags;
mod interfaces;
mod local;
mod recursion;
mod servers;
mod settings;
mod startup;
mod unused;
mod values;

pub use error::ConfigError;
pub use file::ConfigFile;
pub use flags::ServeFlags;
pub use recursion::{read_anchors, read_hints};
pub use settings::Settings;
