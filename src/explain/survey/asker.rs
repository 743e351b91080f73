//! Makes each request once, and keeps what comes of it.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::{Mutex, MutexGuard};
use tokio::{
    sync::{OnceCell, Semaphore},
    task::JoinError,
};

use super::socket::{Delivery, Patience, over_tcp, over_udp};
use crate::{
    explain::evidence::{Ending, Evidence, Exchange, ExchangeId, Form, Manner, Request},
    net::{Destination, pool::Pool, sys, tls::TlsClient},
    wire::{Name, Question},
};

/// No zone can make a survey send more, or keep more.
const MAX_EXCHANGES: usize = 3000;
const MAX_KEPT_BYTES: usize = 8 << 20;
const MAX_OPEN_SOCKETS: usize = 500;
const LEAST_INTERVAL: Duration = Duration::from_millis(300);
const COPIES: u32 = 4;
/// For a name server: this long, and so many round trips of the link.
const SERVER_TIME: (Duration, u32) = (Duration::from_millis(2000), 6);
/// For all name servers together, likewise.
const SURVEY_TIME: (Duration, u32) = (Duration::from_secs(25), 150);
/// What the C library gives each resolver.
const LEAST_RESOLVER_TIME: Duration = Duration::from_secs(5);
/// It then tries again, so a resolver that is only slow gets this long for a name that has an answer.
const SLOW_RESOLVER_TIME: Duration = Duration::from_secs(8);
const MOST_RESOLVER_TIME: Duration = Duration::from_secs(30);
/// A cold lookup with a few aliases takes about so many.
const RESOLVER_ROUND_TRIPS: u32 = 50;
const RESOLVER_INTERVAL: Duration = Duration::from_millis(1250);

/// Is told what is being done.
pub type Progress = Box<dyn Fn(&str) + Send + Sync>;

/// Work that many parts of a survey may need, and that is done once.
#[derive(PartialEq, Eq, Hash)]
pub enum Task {
    /// Asking this address of this zone in every form.
    Vary(Name, IpAddr),
    /// With the zones that wait for it, since it cannot use their servers.
    Search(Question, Vec<Name>),
}

/// The evidence so far, and the exchanges that are under way.
pub struct Survey {
    evidence: Mutex<Evidence>,
    endings: Mutex<HashMap<Request, Shared<BoxFuture<'static, ()>>>>,
    once: Mutex<HashMap<Task, Arc<OnceCell<()>>>>,
    pools: Mutex<HashMap<SocketAddr, Arc<Pool>>>,
    encrypted: HashMap<SocketAddr, TlsClient>,
    sockets: Semaphore,
    kept_bytes: AtomicUsize,
    has_seen_loss: AtomicBool,
    pub searches: AtomicUsize,
    /// Whether servers on loopback may be asked, as they may under a root that is there.
    pub allows_local: bool,
    /// Chooses among a zone's servers, so that not every survey asks the same one.
    pub seed: u64,
    pub progress: Progress,
}

impl Survey {
    pub fn new(
        evidence: Evidence,
        encrypted: HashMap<SocketAddr, TlsClient>,
        allows_local: bool,
        progress: Progress,
    ) -> Arc<Self> {
        Arc::new(Self {
            evidence: evidence.into(),
            endings: Mutex::default(),
            once: Mutex::default(),
            pools: Mutex::default(),
            encrypted,
            sockets: Semaphore::new(MAX_OPEN_SOCKETS),
            kept_bytes: AtomicUsize::new(0),
            has_seen_loss: AtomicBool::new(false),
            searches: AtomicUsize::new(0),
            allows_local,
            seed: crate::net::random_choice(),
            progress,
        })
    }

    pub fn evidence(&self) -> MutexGuard<'_, Evidence> {
        self.evidence.lock()
    }

    pub fn is_encrypted(&self, resolver: SocketAddr) -> bool {
        self.encrypted.contains_key(&resolver)
    }

    /// Does `work` unless the task is done, or waits for whoever is doing it.
    pub async fn once(&self, task: Task, work: impl Future<Output = ()>) {
        let done = Arc::clone(self.once.lock().entry(task).or_default());
        done.get_or_init(|| work).await;
    }

    /// After this a reply is late.
    pub fn interval(&self) -> Duration {
        LEAST_INTERVAL.max(self.evidence().least_round_trip() * 3 / 2)
    }

    fn patience(&self, request: &Request, zone: Option<&Name>) -> Patience {
        let round_trip = self.evidence().least_round_trip();
        let copies = if self.has_seen_loss.load(Relaxed) { 2 * COPIES } else { COPIES };
        let total = SERVER_TIME.0 + round_trip * SERVER_TIME.1;
        if zone.is_some() || Request::for_sign_of_life(request.server).contains(request) {
            return Patience { interval: self.interval() * COPIES / copies, copies, total };
        }
        let is_worth_waiting = {
            let evidence = self.evidence();
            request.question == evidence.question && evidence.trail.answer().is_some()
        };
        let least = match request.manner {
            Manner::Recursive if request.form == Form::Again => total,
            Manner::Recursive if is_worth_waiting => SLOW_RESOLVER_TIME,
            Manner::Recursive => LEAST_RESOLVER_TIME,
            _ => total,
        };
        let total = least.max(round_trip * RESOLVER_ROUND_TRIPS).min(MOST_RESOLVER_TIME);
        Patience { interval: RESOLVER_INTERVAL.max(total / 8), copies: 2 * COPIES, total }
    }

    async fn deliver(&self, request: &Request, zone: Option<&Name>) -> Delivery {
        let _socket = self.sockets.acquire().await;
        let patience = || self.patience(request, zone);
        let tls = self.encrypted.get(&request.server).filter(|_| zone.is_none());
        if request.form != Form::Tcp && tls.is_none() {
            return over_udp(request, patience).await;
        }
        // A lost segment costs TCP a second, and the next one two.
        let total = patience().total * if self.has_seen_loss.load(Relaxed) { 2 } else { 1 };
        let new = || {
            let destination = Destination::new(request.server, tls.cloned());
            Arc::new(Pool::new(Destination { timeout: total, ..destination }))
        };
        let pool = Arc::clone(self.pools.lock().entry(request.server).or_insert_with(new));
        over_tcp(request, &pool, total + LEAST_INTERVAL).await
    }

    /// It runs to its end whether or not anybody waits for it.
    fn begin(self: &Arc<Self>, request: Request, zone: Option<Name>) -> BoxFuture<'static, ()> {
        let mut evidence = self.evidence();
        let (id, sent_at) = (ExchangeId(evidence.exchanges.len()), sys::now() - evidence.began);
        let is_spent = id.0 >= MAX_EXCHANGES
            || self.kept_bytes.load(Relaxed) > MAX_KEPT_BYTES
            || sent_at > SURVEY_TIME.0 + evidence.least_round_trip() * SURVEY_TIME.1;
        if zone.is_some() && is_spent {
            evidence.is_cut_short = true;
            return std::future::ready(()).boxed();
        }
        (self.progress)(&format!("asking {} for {}", request.server.ip(), request.question));
        evidence.by_request.insert(request.clone(), id);
        evidence.exchanges.push(Exchange {
            id,
            request: request.clone(),
            zone: zone.clone(),
            sent_at,
            took: Duration::ZERO,
            round_trip: Duration::ZERO,
            lost: 0,
            ending: Ending::Open,
        });
        let survey = Arc::clone(self);
        let exchange = async move {
            let Delivery { ending, round_trip, lost } =
                survey.deliver(&request, zone.as_ref()).await;
            if let Ending::Reply(reply) = &ending {
                survey.kept_bytes.fetch_add(reply.size.into(), Relaxed);
                survey.has_seen_loss.fetch_or(lost > 0 && zone.is_some(), Relaxed);
            }
            let mut evidence = survey.evidence();
            let took = sys::now() - evidence.began - sent_at;
            let exchange = &mut evidence.exchanges[id.0];
            (exchange.ending, exchange.took) = (ending, took);
            (exchange.round_trip, exchange.lost) = (round_trip, lost);
        };
        let pass_on_panic = |ended: Result<(), JoinError>| {
            if let Err(Ok(panic)) = ended.map_err(JoinError::try_into_panic) {
                std::panic::resume_unwind(panic);
            }
        };
        tokio::spawn(exchange).map(pass_on_panic).boxed()
    }

    /// Starts at once, unless it has been made before. `zone` is `None` for a resolver.
    pub fn ask(
        self: &Arc<Self>,
        request: Request,
        zone: Option<&Name>,
    ) -> Shared<BoxFuture<'static, ()>> {
        let mut endings = self.endings.lock();
        let begin = |request: &Request| self.begin(request.clone(), zone.cloned()).shared();
        endings.entry(request).or_insert_with_key(begin).clone()
    }

    /// Whether the request has been made, and `holds` of it.
    pub fn shows(&self, request: &Request, holds: impl FnOnce(&Exchange) -> bool) -> bool {
        self.evidence().find(request).is_some_and(holds)
    }
}
