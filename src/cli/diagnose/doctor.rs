//! `dnsfit doctor`.

use std::{
    fs::File,
    io::{ErrorKind, Read},
    os::unix::fs::MetadataExt,
    process::ExitCode,
};

use super::inquiry::{Flags, Prepared, with_spinner};
use crate::{
    cli::error::Error,
    doctor::{Examination, Readers, ResolvConf, Setup, examine},
    html,
    input::{NameForm, SYSTEM_RESOLV_CONF, printable_path},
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

/// As it is on disk, since programs forgive less than dnsfit's own reader does.
fn read_resolv_conf() -> ResolvConf {
    const MAX_LEN: u64 = 1 << 20;
    const READABLE_BY_OTHERS: u32 = 0o004;
    let mut bytes = Vec::new();
    let mode = File::open(SYSTEM_RESOLV_CONF).and_then(|file| {
        (&file).take(MAX_LEN).read_to_end(&mut bytes)?;
        Ok(file.metadata()?.mode())
    });
    let readers = match mode {
        Ok(mode) if mode & READABLE_BY_OTHERS == 0 => Readers::ThisUser,
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Readers::OnlyOthers,
        _ => Readers::Everybody,
    };
    ResolvConf::parse(&bytes, readers)
}

pub fn run(Arguments { flags }: Arguments) -> Result<ExitCode, Error> {
    let Prepared { inquiry, mut servers, authorities, .. } =
        flags.prepare(Question::new(Name::root(), RecordType::SOA), NameForm::Absolute)?;
    let used = inquiry.host.resolvers.len();
    let setup = match flags.resolver.is_empty() {
        true => Setup::ResolvConf(read_resolv_conf()),
        false if servers.len() > used => return Err(Error::TooManyResolvers(used)),
        false => Setup::CommandLine,
    };
    servers.truncate(used);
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
