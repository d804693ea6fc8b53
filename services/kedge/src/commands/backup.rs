//! The backup file, as `proto/kedge/v1/backup.proto` describes it.

use std::{
    fs::File,
    io::{BufReader, Read, Write},
    path::Path,
};

use anyhow::{Context, ensure};
use kedge_proto::Frame;
use kedge_store::{Keyring, Version};
use prost::Message;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

const MAGIC: &[u8] = b"kedge-backup\n";

fn binding(previous: Option<Version>) -> Vec<u8> {
    [MAGIC, previous.as_ref().map_or(&[][..], |previous| &previous.0)].concat()
}

/// The file gets its name only when it is whole, and replaces no other.
pub(super) struct Writer<'a> {
    path: &'a Path,
    draft: NamedTempFile,
    keyring: &'a Keyring,
    previous: Option<Version>,
}

impl<'a> Writer<'a> {
    pub(super) fn create(path: &'a Path, keyring: &'a Keyring) -> anyhow::Result<Self> {
        ensure!(!path.exists(), "the file exists already");
        let mut draft = NamedTempFile::new_in(
            path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new(".")),
        )?;
        draft.write_all(MAGIC)?;
        Ok(Self { path, draft, keyring, previous: None })
    }

    pub(super) fn write(&mut self, frame: &Frame) -> anyhow::Result<()> {
        let (version, sealed) =
            self.keyring.seal(&binding(self.previous), &Zeroizing::new(frame.encode_to_vec()))?;
        self.previous = Some(version);
        Ok(self.draft.write_all(&[&u32::try_from(sealed.len())?.to_be_bytes()[..], &sealed].concat())?)
    }

    pub(super) fn finish(mut self) -> anyhow::Result<()> {
        self.write(&Frame { last: true, ..Frame::default() })?;
        self.draft.as_file().sync_all()?;
        Ok(self.draft.persist_noclobber(self.path).map(drop)?)
    }
}

pub(super) struct Reader<'a> {
    file: BufReader<File>,
    keyring: &'a Keyring,
    previous: Option<Version>,
}

impl<'a> Reader<'a> {
    pub(super) fn open(path: &Path, keyring: &'a Keyring) -> anyhow::Result<Self> {
        let mut reader = Self { file: BufReader::new(File::open(path)?), keyring, previous: None };
        ensure!(
            reader.take(MAGIC.len() as u64).is_ok_and(|start| start == MAGIC),
            "this is not a Kedge backup"
        );
        Ok(reader)
    }

    /// Nothing at the end of a file that is whole.
    pub(super) fn next(&mut self) -> anyhow::Result<Option<Frame>> {
        let length = self.take(4)?.iter().fold(0, |length, octet| length << 8 | u64::from(*octet));
        let sealed = self.take(length)?;
        let opened = self.keyring.open(&binding(self.previous), &sealed)?;
        self.previous = Some(opened.version);
        Ok(Some(Frame::decode(opened.content).context("a frame is malformed")?).filter(|frame| !frame.last))
    }

    fn take(&mut self, length: u64) -> anyhow::Result<Vec<u8>> {
        let mut octets = Vec::new();
        ensure!(
            self.file.by_ref().take(length).read_to_end(&mut octets)? as u64 == length,
            "the file is cut short"
        );
        Ok(octets)
    }
}
