//! The partitions, each as bytes in the order of its blocks.

use super::descriptor::{Address, Descriptor};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};

pub(super) struct Partitions {
    pub block_size: u64,
    pub maps: Vec<Bytes>,
}

impl Partitions {
    pub fn count(&self) -> u64 {
        self.maps.len() as u64
    }

    pub fn get(&self, index: u16) -> Result<&Bytes> {
        self.maps.get(usize::from(index)).ok_or_else(|| corrupt!("there is no partition {index}"))
    }

    pub fn descriptor(&self, address: Address) -> Result<Descriptor> {
        Descriptor::read(self.get(address.partition)?, address.block, self.block_size)
    }

    pub fn extent(&self, address: Address, len: u64) -> Result<Bytes> {
        Ok(self.get(address.partition)?.slice(u64::from(address.block) * self.block_size, len))
    }

    pub fn cache(&self) -> &std::sync::Arc<crate::bytes::Cache> {
        self.maps[0].cache()
    }
}
