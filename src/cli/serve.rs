//! `dnsfit serve`.

use std::{path::PathBuf, process::ExitCode};

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::{
    console::{
        log, output,
        service::{notify, stop_signal},
    },
    error::{Error, USAGE},
};
use crate::{
    net::sys,
    resolver::{ConfigError, ConfigFile, RunningResolver, ServeFlags, Settings},
};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dnsfit serve --listen 127.0.0.1:5335               Forward to the system's name servers
  dnsfit serve --recursive                           Resolve from the root, and validate
  dnsfit serve --upstream tls://192.0.2.53#dns.example.org
  dnsfit serve --upstream 192.0.2.53 --upstream 2001:db8::53
  dnsfit serve --listen 0.0.0.0 --allow 192.168.1.0/24 --dns64 64:ff9b::/96
  dnsfit serve --config /etc/dnsfit/dnsfit.toml --check

SIGHUP reloads the configuration. SIGTERM finishes the queries under way, and exits.")]
pub struct Arguments {
    /// A TOML file with these settings and more; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check the configuration, and exit
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    flags: ServeFlags,
}

impl Arguments {
    fn settings(&self) -> Result<Settings, ConfigError> {
        let config = self.config.as_deref().map(ConfigFile::read).transpose()?;
        Settings::new(self.flags.clone().over(config.unwrap_or_default()))
    }
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, Error> {
    let settings = arguments.settings()?;
    if arguments.check {
        let from_system = settings.system_servers().unwrap_or_default().warnings;
        let remarks = &settings.remarks;
        remarks.warnings.iter().chain(&from_system).for_each(|warning| output::warning(warning));
        settings.lists.block.summaries.iter().for_each(|summary| output::note(summary));
        if !remarks.objections.is_empty() {
            remarks.objections.iter().for_each(|objection| output::error(objection));
            return Ok(ExitCode::from(USAGE));
        }
        output::text("The configuration is valid.\n")?;
        return Ok(ExitCode::SUCCESS);
    }
    let _log = log::start()?;
    super::runtime()?.block_on(async {
        let mut hangups = signal(SignalKind::hangup())?;
        let mut stop = std::pin::pin!(stop_signal()?);
        let known = settings.remarks.objections.clone();
        let resolver = RunningResolver::start(settings)?;
        loop {
            // This thread has read the settings, and now only waits.
            sys::return_free_memory();
            notify(&[NotifyState::Ready]);
            tokio::select! {
                _ = hangups.recv() => reload(arguments, &known, &resolver).await,
                () = &mut stop => break,
            }
        }
        notify(&[NotifyState::Stopping]);
        tracing::info!("stopping");
        Ok(ExitCode::SUCCESS)
    })
}

/// An objection that was not `known` at the start may be to a spoilt list, whose rules would be lost.
async fn reload(arguments: &Arguments, known: &[String], resolver: &RunningResolver) {
    if let Ok(now) = NotifyState::monotonic_usec_now() {
        notify(&[NotifyState::Reloading, now]);
    }
    let cause = match arguments.settings() {
        Ok(settings) => match settings.remarks.objections.iter().find(|one| !known.contains(one)) {
            Some(objection) => objection.clone(),
            None => return resolver.reload(settings).await,
        },
        Err(error) => error.to_string(),
    };
    tracing::warn!("not reloading, so the old configuration stays in force: {cause}");
}
