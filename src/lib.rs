mod input;
mod net;
mod wire;
