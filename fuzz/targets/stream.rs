#![no_main]
zimg_fuzz::target!("", "cache_size=64K,threads=1");
