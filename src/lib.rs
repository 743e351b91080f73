//! Finds out why large DNS answers vanish, and resolves names across paths that drop them.
//!
//! The library does two things: it probes the path to a server ([`probe_server`]), and runs a [`Resolver`].
//!
//! ```
//! use dnsfit::{ProbeOptions, Reach, Resolver};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), dnsfit::Error> {
//! let resolver = Resolver::start(
//!     r#"
//!     listen = "127.0.0.1:0"
//!     upstream = "127.0.0.1:9"
//!     "#,
//! )?;
//!
//! let options = ProbeOptions::new().plan("quick")?;
//! let report = dnsfit::probe_server(resolver.addresses()[0], &options).await?;
//! assert_eq!(report.udp, Reach::Works);
//! for finding in &report.findings {
//!     println!("{}: {}", finding.code(), finding.message);
//! }
//! # Ok(())
//! # }
//! ```

mod api;
mod bench;
mod cga;
mod cli;
mod demo;
mod dnssec;
mod doctor;
mod explain;
#[cfg(fuzzing)]
pub mod fuzz;
mod html;
mod import;
mod input;
mod iterate;
mod lookup;
mod net;
mod path;
mod probe;
mod report;
mod resolver;
mod responder;
mod upstream;
mod wire;
#[cfg(test)]
mod worlds;

pub use api::{Error, ProbeOptions, Resolver, probe_server};
pub use path::{EdnsSupport, Fragments, LimitedBy, Mode, Reach, Transport};
pub use report::{Direction, Finding, ServerReport, Severity};

/// The whole `dnsfit` command, for its own `main`.
#[doc(hidden)]
pub fn run_command_line() -> std::process::ExitCode {
    cli::main()
}
