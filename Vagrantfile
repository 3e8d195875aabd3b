# A VM with disco-mn installed: `vagrant up`, `vagrant ssh`, then `sudo /vagrant/scripts/demo`.

Vagrant.configure("2") do |config|
  config.vm.box = "bento/debian-12"
  config.vm.hostname = "disco-mn"

  config.vm.provider "virtualbox" do |vm|
    vm.cpus = 2
    vm.memory = 4096
  end

  # A virtual environment needs links that a synced folder cannot hold, so it stays in the VM.
  config.vm.provision "shell", run: "always", inline: <<-SHELL
    set -e
    mkdir -p /opt/disco-mn /vagrant/.venv
    mountpoint -q /vagrant/.venv || mount --bind /opt/disco-mn /vagrant/.venv
    /vagrant/scripts/setup
  SHELL
end
