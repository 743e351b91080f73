//! Files of servers: plain lists, and tables as spreadsheets save them.

mod clues;
mod entry;
mod layout;
mod list;
mod read;
mod rows;
mod table;

#[cfg(fuzzing)]
pub use read::parse_server_file;
pub use read::{ServerFileError, read_server_file};
pub use table::Column;
