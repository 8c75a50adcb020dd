#![no_main]
zimg_fuzz::target!("");
