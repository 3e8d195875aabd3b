# The machine: its processors, memory, ports and folder. The Vagrantfile loads this, and each box
# from scripts/make-box carries a copy, so that a baked box needs no checkout.

number = lambda do |name, default|
  text = ENV["DISCO_MN_#{name}"].to_s
  next default if text.empty?
  abort "DISCO_MN_#{name} must be a whole number, such as #{default}" unless text.match?(/\A[1-9]\d*\z/)
  text.to_i
end
cpus = number.call("CPUS", 2)
memory = number.call("MEMORY", 4096) # Megabytes. 1,024 routers need 12288.

Vagrant.configure("2") do |config|
  config.vm.hostname = "disco-mn"

  # `disco-mn view` listens on the VM's loopback, which VirtualBox's own forwarding cannot reach.
  # So `vagrant ssh` carries its ports to the host's loopback, with any provider.
  config.ssh.extra_args = (8750..8753).flat_map { |port| ["-L", "127.0.0.1:#{port}:127.0.0.1:#{port}"] }

  # virtiofs passes user numbers through, so the VM's user takes those of the folder's owner.
  # usermod refuses to renumber a user who is logged in.
  config.vm.provision "owner", type: "shell", reset: true, inline: <<~'SHELL'
    uid=$(stat -c %u /vagrant) gid=$(stat -c %g /vagrant)
    if [ "$uid" != 0 ] && [ "$uid:$gid" != "$(id -u vagrant):$(id -g vagrant)" ]; then
      chown -R --from=vagrant "$uid:$gid" /home/vagrant /tmp
      groupmod --non-unique --gid "$gid" vagrant
      sed -i -E "s/^(vagrant:[^:]*):[0-9]+:[0-9]+:/\1:$uid:$gid:/" /etc/passwd
    fi
  SHELL

  # Both folders sync both ways, so that results appear on the host. Some boxes default to rsync.
  config.vm.provider "virtualbox" do |vm, override|
    vm.cpus = cpus
    vm.memory = memory
    override.vm.synced_folder ".", "/vagrant", type: "virtualbox"
  end

  config.vm.provider "libvirt" do |vm, override|
    vm.cpus = cpus
    vm.memory = memory

    # virtiofs needs no server on the host, and unlike 9p no rights for QEMU's user in the folder.
    vm.memorybacking :source, type: "memfd"
    vm.memorybacking :access, mode: "shared"
    override.vm.synced_folder ".", "/vagrant", type: "virtiofs"

    on_x86 = RbConfig::CONFIG["host_cpu"].match?(/x86_64|amd64/)
    kvm = File.exist?("/dev/kvm") && File.read("/proc/cpuinfo").match?(/\b(vmx|svm)\b/)
    if on_x86 && !kvm
      vm.driver = "qemu"
      vm.cpu_mode = "custom"
      vm.cpu_model = "Nehalem" # The oldest with x86-64-v2, which NumPy needs.
      override.vm.boot_timeout = 900
      override.vm.post_up_message =
        "This host has no KVM, so the VM's processor is emulated. It is many times slower: " \
        "paths and tables are right, but rates and times show the emulator's limits."
    end
  end
end
