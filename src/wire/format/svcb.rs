//! The address hints in SVCB and HTTPS records (RFC 9460 sections 2.2, 7.3 and 8).

use std::net::IpAddr;

use super::{header::u16_at, name};

const MANDATORY: u16 = 0;
const IPV4_HINT: u16 = 4;
const IPV6_HINT: u16 = 6;

/// The data without the hints that are `unwanted`. `None` if it is malformed.
pub fn without_hints(data: &[u8], unwanted: impl Fn(IpAddr) -> bool) -> Option<Vec<u8>> {
    fn kept<const LEN: usize>(value: &[u8], unwanted: impl Fn(IpAddr) -> bool) -> Option<Vec<u8>>
    where
        IpAddr: From<[u8; LEN]>,
    {
        let (addresses, []) = value.as_chunks::<LEN>() else { return None };
        Some(
            addresses
                .iter()
                .filter(|octets| !unwanted((**octets).into()))
                .flatten()
                .copied()
                .collect(),
        )
    }
    let (start, mut rest) = data.split_at(name::walk(data, 2, |_| {}).ok()?);
    let (mut parameters, mut emptied) = (Vec::new(), Vec::new());
    while !rest.is_empty() {
        let (key, len, value) = (u16_at(rest, 0)?, u16_at(rest, 2)?, rest.get(4..)?);
        let value = {
            let (own, later) = value.split_at_checked(len.into())?;
            rest = later;
            match key {
                IPV4_HINT => kept::<4>(own, &unwanted)?,
                IPV6_HINT => kept::<16>(own, &unwanted)?,
                _ => own.into(),
            }
        };
        match value.is_empty() && len > 0 {
            true => emptied.push(key.to_be_bytes()),
            false => parameters.push((key, value)),
        }
    }
    let mut data = start.to_vec();
    for (key, mut value) in parameters {
        // A client rejects a record that lacks a key which it calls mandatory.
        if key == MANDATORY && !emptied.is_empty() {
            value = value
                .chunks(2)
                .filter(|key| emptied.iter().all(|gone| gone != key))
                .flatten()
                .copied()
                .collect();
            if value.is_empty() {
                continue;
            }
        }
        data.extend([key, value.len() as u16].map(u16::to_be_bytes).as_flattened());
        data.extend(value);
    }
    Some(data)
}
