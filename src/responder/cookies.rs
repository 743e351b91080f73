//! Server cookies in the form of RFC 9018, which need no state for each client.

use std::net::IpAddr;

use siphasher::sip::SipHasher24;

use crate::wire::cookie::ClientCookie;

const VERSION: [u8; 4] = [1, 0, 0, 0];
/// Section 4.3: good for an hour, and from five minutes ahead.
const VALID_AGES: std::ops::RangeInclusive<i32> = -300..=3600;

/// The key from which server cookies are made.
pub struct CookieSecret(pub [u8; 16]);

impl CookieSecret {
    /// The whole option for a client, at `time` in Unix seconds.
    pub fn issue(&self, client: ClientCookie, address: IpAddr, time: u32) -> Vec<u8> {
        let head = [&client[..], &VERSION, &time.to_be_bytes()].concat();
        let hashed = match address {
            IpAddr::V4(address) => [&head[..], &address.octets()].concat(),
            IpAddr::V6(address) => [&head[..], &address.octets()].concat(),
        };
        [&head[..], &SipHasher24::new_with_key(&self.0).hash(&hashed).to_le_bytes()].concat()
    }

    pub fn is_valid(&self, client: ClientCookie, server: &[u8], address: IpAddr, now: u32) -> bool {
        let Some(time) =
            server.get(4..8).and_then(|time| time.try_into().ok()).map(u32::from_be_bytes)
        else {
            return false;
        };
        VALID_AGES.contains(&(now.wrapping_sub(time) as i32))
            && self.issue(client, address, time)[8..] == *server
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cookie_holds_for_its_address_for_an_hour() {
        let (secret, address) = (CookieSecret([7; 16]), "192.0.2.1".parse().unwrap());
        let option = secret.issue([1; 8], address, 1000);
        let is_valid = |client, address, now| secret.is_valid(client, &option[8..], address, now);
        assert!(is_valid([1; 8], address, 4600));
        assert!(!is_valid([1; 8], address, 4601));
        assert!(!is_valid([2; 8], address, 1000));
        assert!(!is_valid([1; 8], "192.0.2.2".parse().unwrap(), 1000));
    }
}
