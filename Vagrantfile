# A VM with disco-mn installed: `vagrant up`, `vagrant ssh`, then `sudo /vagrant/scripts/demo`.

Vagrant.configure("2") do |config|
  config.vm.box = "bento/debian-12"
  config.vm.hostname = "disco-mn"

  config.vm.provider "virtualbox" do |vm|
    vm.cpus = 2
    vm.memory = 4096
  end

  config.vm.provision "shell", inline: "/vagrant/scripts/setup"
end
