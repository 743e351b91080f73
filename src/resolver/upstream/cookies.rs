//! The client's side of DNS cookies (RFC 7873), for one server. Pure.

use std::time::{Duration, Instant};

use crate::wire::cookie::{self, ClientCookie};

/// A server that has sent nothing but cookieless replies for this long has stopped using cookies.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// The cookie is ours, or the server is not known to return one.
    Passed,
    /// The server has returned cookies before, and this reply has none.
    Missing,
    Wrong,
}

pub struct CookieJar {
    client: ClientCookie,
    server: Vec<u8>,
    missing_since: Option<Instant>,
}

impl CookieJar {
    pub fn new(client: ClientCookie) -> Self {
        Self { client, server: Vec::new(), missing_since: None }
    }

    pub fn option(&self) -> Vec<u8> {
        [&self.client, self.server.as_slice()].concat()
    }

    pub fn is_expected(&self) -> bool {
        !self.server.is_empty()
    }

    pub fn forget(&mut self) {
        *self = Self::new(self.client);
    }

    /// Checks the cookie option of a reply to a query that had one (section 5.3).
    pub fn check(&mut self, option: Option<&[u8]>, now: Instant) -> Check {
        match option.map(cookie::split) {
            Some(Some((client, server @ [_, ..]))) if client == self.client => {
                server.clone_into(&mut self.server);
                self.missing_since = None;
                Check::Passed
            }
            // Some servers echo options that they do not know. That still takes having seen ours.
            Some(Some((client, []))) if client == self.client => Check::Passed,
            Some(_) => Check::Wrong,
            None if !self.is_expected() => Check::Passed,
            None if *self.missing_since.get_or_insert(now) + PATIENCE <= now => {
                self.forget();
                Check::Passed
            }
            None => Check::Missing,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FULL: &[u8] = b"client..server..";

    #[test]
    fn a_server_cookie_is_sent_back_and_then_required() {
        let (mut jar, now) = (CookieJar::new(*b"client.."), Instant::now());
        assert_eq!((jar.check(None, now), jar.option().len()), (Check::Passed, 8));
        assert_eq!((jar.check(Some(FULL), now), jar.option()), (Check::Passed, FULL.to_vec()));
        assert_eq!(jar.check(None, now), Check::Missing);
        for wrong in [b"CLIENT..forged..".as_slice(), b"client..short", b""] {
            assert_eq!((jar.check(Some(wrong), now), jar.option()), (Check::Wrong, FULL.to_vec()));
        }
    }

    #[test]
    fn the_requirement_lapses_only_if_no_cookie_comes_in_between() {
        let (mut jar, now) = (CookieJar::new(*b"client.."), Instant::now());
        jar.check(Some(FULL), now);
        jar.check(None, now);
        jar.check(Some(FULL), now);
        assert_eq!(jar.check(None, now + PATIENCE), Check::Missing);
        assert_eq!(jar.check(None, now + 2 * PATIENCE), Check::Passed);
    }
}
