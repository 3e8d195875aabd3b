# A VM with disco-mn installed: `vagrant up`, `vagrant ssh`, then `sudo /vagrant/scripts/demo`.
# docs/install.md lists the environment variables that change it.

setting = ->(name) { ENV["DISCO_MN_#{name}"].then { |value| value unless value.to_s.empty? } }
number = lambda do |name, default|
  text = setting.call(name) || default.to_s
  abort "DISCO_MN_#{name} must be a whole number, such as #{default}" unless text.match?(/\A[1-9]\d*\z/)
  text.to_i
end

p4 = ![nil, "0", "no", "false"].include?(setting.call("P4"))
cpus = number.call("CPUS", 2)
memory = number.call("MEMORY", 4096) # Megabytes. 1,024 routers need 12288.
# p4lang has packages for Ubuntu 22.04.
boxes = if p4
          { virtualbox: "bento/ubuntu-22.04", libvirt: "generic/ubuntu2204" }
        else
          { virtualbox: "bento/debian-12", libvirt: "debian/bookworm64" }
        end

Vagrant.configure("2") do |config|
  config.vm.box = setting.call("BOX") || boxes[:virtualbox]
  config.vm.box_url = setting.call("BOX_URL") if setting.call("BOX_URL")
  config.vm.hostname = "disco-mn"

  # Both folders sync both ways, so that results appear on the host. Some boxes default to rsync.
  config.vm.provider "virtualbox" do |vm, override|
    vm.cpus = cpus
    vm.memory = memory
    override.vm.synced_folder ".", "/vagrant", type: "virtualbox"
  end

  config.vm.provider "libvirt" do |vm, override|
    vm.cpus = cpus
    vm.memory = memory
    override.vm.box = setting.call("BOX") || boxes[:libvirt]
    override.vm.synced_folder ".", "/vagrant", type: "nfs", nfs_version: 4, nfs_udp: false
  end

  config.vm.provision "shell", inline: "/vagrant/scripts/provision vagrant #{"--p4" if p4}"
end
