//! The resolver's configuration: a file, flags over it, and the settings that both come to.

mod error;
mod file;
mod flags;
mod settings;
mod values;

pub use error::ConfigError;
pub use file::Config;
pub use flags::Flags;
pub use settings::Settings;
