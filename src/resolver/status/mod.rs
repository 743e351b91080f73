//! One snapshot of the resolver, behind the status command, the metrics and the saved state.

mod flush;
mod metrics;
mod root_keys;
mod snapshot;
mod socket;
mod state_directory;
mod state_file;
mod table;

pub use flush::{FlushError, flush, serve_flush};
#[cfg(fuzzing)]
pub use metrics::read_request;
pub use metrics::serve_metrics;
pub use root_keys::RootKeyFile;
pub use snapshot::StatusSnapshot;
pub use socket::{StatusError, read_status, serve_status};
pub use state_directory::{StateDirectory, default_state_dir};

#[cfg(fuzzing)]
pub use state_file::parse as parse_state;
