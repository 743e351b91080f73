//! `dnsfit doctor`.

use std::process::ExitCode;

use super::inquiry::{Flags, Prepared, with_spinner};
use crate::{
    cli::error::Error,
    doctor::{Examination, Setup, examine},
    html,
    input::{NameForm, printable_path},
    wire::{Name, Question, RecordType},
};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dnsfit doctor
  dnsfit doctor --html dns.html   With a page to send to whoever must fix it

It asks only this host's name servers and the root, and changes nothing.
Exit status: 0 no fault, 1 a fault, 2 wrong usage or a local failure.")]
pub struct Arguments {
    #[command(flatten)]
    flags: Flags,
}

/// The flags that `serve` needs too, if it is to see what the check-up saw.
fn to_pass_on(flags: &Flags, arguments: &[String]) -> Vec<String> {
    let validates = arguments.iter().all(|word| word != "--no-validate");
    let is_recursive = arguments.iter().any(|word| word == "--recursive");
    let hints = flags.root_hints.iter().filter(|_| is_recursive).map(|path| ("--root-hints", path));
    let anchors =
        flags.trust_anchor.iter().filter(|_| validates).map(|path| ("--trust-anchor", path));
    hints.chain(anchors).flat_map(|(flag, path)| [flag.into(), printable_path(path)]).collect()
}

pub fn run(Arguments { flags }: Arguments) -> Result<ExitCode, Error> {
    let Prepared { inquiry, servers, listed, authorities } =
        flags.prepare(Question::new(Name::root(), RecordType::SOA), NameForm::Absolute)?;
    let setup = listed.map_or(Setup::CommandLine, Setup::ResolvConf);
    if listed.is_none() && servers.len() > inquiry.host.resolvers.len() {
        return Err(Error::TooManyResolvers(inquiry.host.resolvers.len()));
    }
    let examination = Examination { inquiry, servers: servers.clone(), authorities, setup };
    let mut check_up = with_spinner(async |progress| examine(examination, progress).await)?
        .map_err(Error::Socket)?;
    let is_encrypted = |word: &String| word.contains("tls://") || word.contains("https://");
    if let (Some(arguments), Some(path)) = (&mut check_up.serve_arguments, &flags.tls_ca)
        && arguments.iter().any(is_encrypted)
    {
        arguments.extend(["--tls-ca".into(), printable_path(path)]);
    }
    let given = to_pass_on(&flags, check_up.serve_arguments.as_deref().unwrap_or_default());
    flags.show(
        &check_up,
        |width, detail| check_up.to_text(width, detail, &given),
        || html::of_check_up(&check_up, &servers, &given),
        check_up.has_fault(),
    )
}
