//! The command line: arguments in, exit status out.

mod bench;
mod cga;
mod console;
mod demo;
mod diagnose;
mod error;
mod flush;
mod generate;
mod import;
mod responder;
mod serve;
mod status;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::{
    console::output,
    diagnose::{doctor, explain, probe},
    error::{Error, USAGE},
};
use crate::net::{runtime, sys};

/// Finds out why large DNS answers vanish, and resolves names across paths that drop them
#[derive(Parser)]
#[command(
    name = "dnsfit",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  dnsfit doctor               Check this host's DNS, and say what to run
  dnsfit demo                 See it work, offline and without root
  dnsfit explain example.org  Say why a name does not resolve
  dnsfit probe                Diagnose the path to the system's name servers
  dnsfit serve --listen 127.0.0.1:5335"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

// Deferred, so that a resolver never loads the other commands' code.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Check this host's DNS from end to end, and say what to run
    Doctor(doctor::Arguments),
    /// Say why one name does not resolve, and who can fix it
    Explain(explain::Arguments),
    /// Diagnose the path to each server
    Probe(Box<probe::Arguments>),
    /// Run the caching resolver
    Serve(Box<serve::Arguments>),
    /// Turn a config of Unbound or dnsmasq into one for `serve`
    Import(import::Arguments),
    /// Show what the resolver knows of each upstream
    Status(status::Arguments),
    /// Make the running resolver forget its cached answers
    Flush(flush::Arguments),
    /// Probe and resolve over a real fragment-blocking path, offline and without root
    Demo(demo::Arguments),
    /// Be a far end, for exact measurements of the way back
    Responder(responder::Arguments),
    /// Find the highest rate that a DNS64 server sustains, by the method of RFC 8219
    Bench(bench::Arguments),
    /// Experimental: authenticate updates and answers by an IPv6 address, with no shared secret
    Cga(Box<cga::Arguments>),
    /// Write man pages, shell completions and the JSON Schemas
    #[command(hide = true)]
    Generate(generate::Arguments),
}

pub fn main() -> ExitCode {
    sys::raise_descriptor_limit();
    let result = refuse_control_characters().and_then(|()| match Cli::parse().command {
        Command::Doctor(arguments) => doctor::run(arguments),
        Command::Explain(arguments) => explain::run(arguments),
        Command::Probe(arguments) => probe::run(*arguments),
        Command::Serve(arguments) => serve::run(&arguments),
        Command::Import(arguments) => import::run(&arguments),
        Command::Status(arguments) => status::run(arguments),
        Command::Flush(arguments) => flush::run(arguments),
        Command::Demo(_) => demo::run(),
        Command::Responder(arguments) => responder::run(&arguments),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Cga(arguments) => cga::run(*arguments),
        Command::Generate(arguments) => generate::run(&arguments, Cli::command()),
    });
    match result {
        Ok(status) => status,
        Err(error) if error.is_output_closed() => ExitCode::SUCCESS,
        Err(error) => {
            output::error(&error.to_string());
            ExitCode::from(USAGE)
        }
    }
}

/// clap would quote a bad argument as it is, and a terminal would act on it.
fn refuse_control_characters() -> Result<(), Error> {
    let mut arguments =
        std::env::args_os().skip(1).map(|argument| argument.to_string_lossy().into_owned());
    match arguments
        .find(|argument| argument.chars().any(|c| c.is_control() && !"\t\r\n".contains(c)))
    {
        Some(argument) => Err(Error::ControlCharacter(argument)),
        None => Ok(()),
    }
}
