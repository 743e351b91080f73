//! Starts the resolver's threads, and drains them.

use std::{
    io,
    net::SocketAddr,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use tokio::{
    net::{TcpListener, UnixListener},
    runtime::Runtime,
    sync::{mpsc, watch},
};

use super::{
    Settings,
    listeners::{InterfaceListeners, ListenerSet, Worker},
    maintenance::Maintenance,
    service::Service,
    status::{self, StateDirectory, StatusSnapshot},
};
use crate::{
    net::{
        self,
        listen::{self, ListenError, ListenSockets},
        sys,
    },
    upstream::MAX_OPEN_SOCKETS,
};

/// Why the resolver could not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error("cannot start: {0}")]
    Launch(#[from] io::Error),
}

/// Dropping it stops listening, finishes the queries under way, and saves the state.
pub struct RunningResolver {
    addresses: Vec<SocketAddr>,
    service: Arc<Service>,
    stop: watch::Sender<bool>,
    workers: Vec<JoinHandle<()>>,
    maintenance: Option<(mpsc::Sender<Settings>, JoinHandle<()>)>,
}

/// A thread's runtime. It ends without waiting, so that a write to a hung disk does not hold up
/// the exit, and a start that fails may drop it within the caller's own runtime.
struct ThreadRuntime(Option<Runtime>);

impl ThreadRuntime {
    fn new() -> io::Result<Self> {
        Ok(Self(Some(net::runtime()?)))
    }

    fn get(&self) -> &Runtime {
        self.0.as_ref().expect("it is taken only when this is dropped")
    }

    fn spawn_thread(
        self,
        name: &str,
        work: impl Future<Output = ()> + Send + 'static,
    ) -> io::Result<JoinHandle<()>> {
        thread::Builder::new().name(name.into()).spawn(move || self.get().block_on(work))
    }
}

impl Drop for ThreadRuntime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl RunningResolver {
    pub fn start(mut settings: Settings) -> Result<Self, StartError> {
        settings.log_remarks();
        let startup = &settings.startup;
        let endpoints = match startup.is_listen_default {
            true => ListenSockets::bind_each_family(&startup.listen, startup.threads)?,
            false => {
                let bind = |&address| ListenSockets::bind_even_if_absent(address, startup.threads);
                startup.listen.iter().map(bind).collect::<Result<_, _>>()?
            }
        };
        let bind =
            |address| listen::tcp_listener(address).map_err(|cause| ListenError { address, cause });
        let metrics = startup.metrics.map(bind).transpose()?;
        fit_to_descriptors(&mut settings);
        Self::launch(settings, endpoints, metrics)
    }

    fn launch(
        settings: Settings,
        endpoints: Vec<ListenSockets>,
        metrics: Option<std::net::TcpListener>,
    ) -> Result<Self, StartError> {
        let addresses = endpoints.iter().map(|endpoint| endpoint.address).collect();
        let threads = settings.startup.threads;
        let mut state_directory = StateDirectory::open(settings.startup.state_dir.as_deref());
        let unix_listeners = state_directory.listeners().zip(settings.startup.state_dir.clone());
        let mut maintenance = Maintenance::new(settings, state_directory);
        // The caller's thread may be within a runtime of its own.
        let find =
            || net::runtime().map(|runtime| runtime.block_on(maintenance.find_named_upstreams()));
        thread::scope(|scope| scope.spawn(find).join()).unwrap_or(Ok(()))?;
        maintenance.restore_cache();
        let service = Arc::clone(&maintenance.service);
        let stop = watch::Sender::new(false);
        let mut running = Self {
            addresses,
            service: Arc::clone(&service),
            stop,
            workers: Vec::new(),
            maintenance: None,
        };

        let mut listeners = ListenerSet::default();
        for _ in 0..threads {
            running.add_worker(&mut listeners)?;
        }
        endpoints.into_iter().try_for_each(|sockets| listeners.listen(sockets))?;

        let runtime = ThreadRuntime::new()?;
        let entered = runtime.get().enter();
        if let Some(listener) = metrics {
            tracing::info!("metrics on http://{}/metrics", listener.local_addr()?);
            tokio::spawn(status::serve_metrics(
                TcpListener::from_std(listener)?,
                Arc::clone(&service),
            ));
        }
        if let Some(([status, flush], directory)) = unix_listeners {
            tokio::spawn(status::serve_status(
                UnixListener::from_std(status)?,
                Arc::clone(&service),
            ));
            tokio::spawn(status::serve_flush(UnixListener::from_std(flush)?, service, directory));
        }
        drop(entered);
        maintenance.listen_on_interfaces(InterfaceListeners::new(listeners))?;
        maintenance.discard_saved_cache();
        let (reloads, reloaded) = mpsc::channel(4);
        running.maintenance =
            Some((reloads, runtime.spawn_thread("dnsfit-maintain", maintenance.run(reloaded))?));
        running.addresses.iter().for_each(|address| tracing::info!("listening on {address}"));
        Ok(running)
    }

    fn add_worker(&mut self, listeners: &mut ListenerSet) -> io::Result<()> {
        let (service, mut stop) = (Arc::clone(&self.service), self.stop.subscribe());
        let serving =
            listeners.add_thread(Worker::new(&service), async move { stop.changed().await });
        let work = async move {
            serving.await;
            drain(&service).await;
        };
        self.workers.push(ThreadRuntime::new()?.spawn_thread("dnsfit-worker", work)?);
        Ok(())
    }

    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    pub fn status(&self) -> StatusSnapshot {
        StatusSnapshot::take(&self.service).0
    }

    pub async fn reload(&self, mut settings: Settings) {
        settings.log_remarks();
        fit_to_descriptors(&mut settings);
        if let Some((reloads, _)) = &self.maintenance {
            let _ = reloads.send(settings).await;
        }
    }
}

/// Lowers the limits until ordinary load cannot use up the descriptors.
fn fit_to_descriptors(settings: &mut Settings) {
    const RESERVE: usize = 64;
    let available =
        usize::try_from(sys::descriptor_limit()).unwrap_or(usize::MAX).saturating_sub(RESERVE);
    let limits = &mut settings.limits;
    if limits.tcp_clients + MAX_OPEN_SOCKETS * limits.lookups > available {
        limits.tcp_clients = limits.tcp_clients.min(available / 4).max(1);
        limits.lookups = limits
            .lookups
            .min(available.saturating_sub(limits.tcp_clients) / MAX_OPEN_SOCKETS)
            .max(8);
        tracing::warn!(
            "the limit on open files allows only {} lookups and {} TCP clients; raise it with ulimit -n or LimitNOFILE",
            limits.lookups,
            limits.tcp_clients
        );
    }
}

async fn drain(service: &Service) {
    const POLL: Duration = Duration::from_millis(10);
    let until = Instant::now() + service.active().settings.deadline.at_first() + 10 * POLL;
    while service.cache.is_awaited() && Instant::now() < until {
        tokio::time::sleep(POLL).await;
    }
    // The last replies are yet to be sent.
    tokio::time::sleep(POLL).await;
}

impl Drop for RunningResolver {
    fn drop(&mut self) {
        self.stop.send_replace(true);
        self.workers.drain(..).for_each(|worker| drop(worker.join()));
        if let Some((reloads, maintenance)) = self.maintenance.take() {
            drop(reloads);
            drop(maintenance.join());
        }
    }
}
