//! How TLS records travel in EAP packets (RFC 5216 2.1.5, 3.1).

use std::collections::VecDeque;

use super::packet::{HEADER, MAX_PACKET};

const LENGTH_INCLUDED: u8 = 0x80;
const MORE_FRAGMENTS: u8 = 0x40;
pub(super) const START: u8 = 0x20;

/// Room for a chain of several RSA certificates.
const MAX_MESSAGE: usize = 32 * 1024;

/// What is left of a packet after its header, the flags and a length.
const MAX_FRAGMENT: usize = MAX_PACKET - HEADER - 5;

#[derive(Debug, PartialEq)]
pub(super) enum Received {
    /// To be acknowledged.
    Fragment,
    /// Empty if the peer only acknowledges.
    Message(Vec<u8>),
}

#[derive(Default)]
pub(super) struct Fragments {
    incoming: Vec<u8>,
    announced: Option<usize>,
    outgoing: VecDeque<u8>,
}

impl Fragments {
    /// Takes the data of a response. `None` if it breaks the rules or the bound.
    pub(super) fn receive(&mut self, data: &[u8]) -> Option<Received> {
        let (&flags, mut fragment) = data.split_first()?;
        let has_more = flags & MORE_FRAGMENTS != 0;
        if flags & LENGTH_INCLUDED != 0 {
            let (length, rest) = fragment.split_first_chunk()?;
            self.announced.get_or_insert(usize::try_from(u32::from_be_bytes(*length)).ok()?);
            fragment = rest;
        }
        let limit = self.announced.unwrap_or(MAX_MESSAGE);
        let is_in_order =
            flags & START == 0 && !(has_more && (fragment.is_empty() || self.announced.is_none()));
        if !is_in_order || limit > MAX_MESSAGE || self.incoming.len() + fragment.len() > limit {
            return None;
        }

        self.incoming.extend(fragment);
        if has_more {
            return Some(Received::Fragment);
        }
        let is_whole = self.announced.take().is_none_or(|length| length == self.incoming.len());
        is_whole.then(|| Received::Message(std::mem::take(&mut self.incoming)))
    }

    pub(super) fn is_sending(&self) -> bool {
        !self.outgoing.is_empty()
    }

    /// The data of the request that starts to send `message`.
    pub(super) fn send(&mut self, message: Vec<u8>) -> Vec<u8> {
        self.outgoing = message.into();
        match self.outgoing.len() > MAX_FRAGMENT {
            true => self.fragment(LENGTH_INCLUDED, &(self.outgoing.len() as u32).to_be_bytes()),
            false => self.next(),
        }
    }

    /// The data of the next request: a fragment or, with nothing to send, an acknowledgement.
    pub(super) fn next(&mut self) -> Vec<u8> {
        self.fragment(0, &[])
    }

    fn fragment(&mut self, flags: u8, length: &[u8]) -> Vec<u8> {
        let flags = if self.outgoing.len() > MAX_FRAGMENT { flags | MORE_FRAGMENTS } else { flags };
        let fragment = self.outgoing.drain(..self.outgoing.len().min(MAX_FRAGMENT));
        [flags].into_iter().chain(length.iter().copied()).chain(fragment).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

        #[test]
        fn a_message_arrives_whole_in_packets_that_nas_can_carry(length in prop_oneof![0..6000usize, 1488..1493usize, 2979..2982usize]) {
            let message: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
            let (mut sender, mut receiver) = (Fragments::default(), Fragments::default());
            let mut data = sender.send(message.clone());
            while sender.is_sending() {
                prop_assert!(HEADER + data.len() <= MAX_PACKET);
                prop_assert_eq!(receiver.receive(&data), Some(Received::Fragment));
                data = sender.next();
            }
            prop_assert_eq!(receiver.receive(&data), Some(Received::Message(message)));
        }

        #[test]
        fn reassembly_is_bounded(announced in prop_oneof![any::<u32>(), 30_000..35_000u32], sizes in prop::collection::vec(1000..1490usize, 40)) {
            let mut receiver = Fragments::default();
            let accepted = sizes.iter().take_while(|&&size| {
                receiver.receive(&[&[LENGTH_INCLUDED | MORE_FRAGMENTS][..], &announced.to_be_bytes(), &vec![0; size]].concat()).is_some()
            });
            prop_assert!(accepted.sum::<usize>() <= MAX_MESSAGE.min(announced as usize));
        }
    }
}
