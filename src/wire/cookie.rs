//! The DNS cookie option (RFC 7873): eight bytes from the client, then 8 to 32 from the server.

pub type ClientCookie = [u8; 8];

/// Splits an option into its two parts; `None` if its length is not allowed.
pub fn split(option: &[u8]) -> Option<(ClientCookie, &[u8])> {
    let (client, server) = option.split_first_chunk()?;
    matches!(server.len(), 0 | 8..=32).then_some((*client, server))
}
