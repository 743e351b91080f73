//! Listens on the addresses of the configured links, as they come and go.

use std::{collections::BTreeSet, net::SocketAddr};

use super::ListenerSet;
use crate::net::listen::{ListenError, ListenSockets};

/// The addresses that are listened on for a link's sake.
pub struct InterfaceListeners {
    set: ListenerSet,
    open: BTreeSet<SocketAddr>,
    /// They are tried again at each look, and complained of once.
    failing: BTreeSet<SocketAddr>,
}

impl InterfaceListeners {
    pub fn new(set: ListenerSet) -> Self {
        Self { set, open: BTreeSet::new(), failing: BTreeSet::new() }
    }

    pub fn has_failures(&self) -> bool {
        !self.failing.is_empty()
    }

    /// Returns the errors that are new.
    pub fn follow(&mut self, wanted: &BTreeSet<SocketAddr>) -> Vec<ListenError> {
        for address in self.open.extract_if(.., |address| !wanted.contains(address)) {
            self.set.close(address);
            tracing::info!("no longer listening on {address}");
        }
        let (known, mut errors) = (std::mem::take(&mut self.failing), Vec::new());
        for address in wanted - &self.open {
            let listen =
                |sockets| self.set.listen(sockets).map_err(|cause| ListenError { address, cause });
            // A new IPv6 address cannot be bound in the usual way until it is known to be unique.
            match ListenSockets::bind_even_if_absent(address, self.set.threads()).and_then(listen) {
                Ok(()) => {
                    self.open.insert(address);
                    tracing::info!("listening on {address}");
                }
                Err(error) => {
                    self.failing.insert(address);
                    errors.extend(Some(error).filter(|_| !known.contains(&address)));
                }
            }
        }
        errors
    }
}
