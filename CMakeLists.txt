cmake_minimum_required(VERSION 3.20)
project(brt_planner)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Belief.msg msg/Plan.msg msg/Track.msg msg/Tracks.msg
  msg/ItemResult.msg msg/MissionItem.msg msg/Zone.msg msg/Zones.msg
  srv/AddZone.srv srv/LimitSpeed.srv srv/RemoveZone.srv
  srv/CheckPlan.srv srv/ComputePlan.srv srv/PlanAhead.srv srv/PlanStop.srv srv/PlanTo.srv
  action/FlyMission.action action/FollowPlan.action action/Navigate.action
  DEPENDENCIES action_msgs geometry_msgs std_msgs)

# CMake refuses to export headers that lie in the source folder, as those of .env's numpy do.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  get_property(folders TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  list(FILTER folders EXCLUDE REGEX "/\\.env/.*/numpy/")
  set_property(TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
endif()

# ament_python_install_package clashes with the generated package of the same name
# (ros2/rosidl_python#141), so the library is installed into it, over its empty __init__.py.
ament_get_python_install_dir(python_folder)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_folder}/${PROJECT_NAME}
  PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)

file(GLOB programs bin/*)
install(PROGRAMS ${programs} DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS bin/brt DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # These need nothing beyond pytest. scripts/test runs the whole suite.
  ament_add_pytest_test(certificate test/unit/certificate/test_certificate.py TIMEOUT 300)
  ament_add_pytest_test(service test/ros/test_service.py TIMEOUT 600)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
